"""The flight record: its contents, its writer and its reader."""
