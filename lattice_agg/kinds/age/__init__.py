"""The McKendrick equation on several sites."""
