"""The built-in methods. Each is reached through its entry point, like any plugin."""
