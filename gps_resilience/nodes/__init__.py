"""Thin rclpy shells round the core: message in, call, message out."""
