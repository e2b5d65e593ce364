"""Result files and HTML reports."""
