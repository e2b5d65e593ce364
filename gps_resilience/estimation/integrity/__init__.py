"""What is this GPS worth?"""
