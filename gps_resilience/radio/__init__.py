"""What a receiver hears: its own messages, and what they say of interference."""
