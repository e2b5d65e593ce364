"""The rqt plugin. rqt runs on the system's Python, so nothing here imports our libraries."""
