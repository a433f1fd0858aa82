"""The protocol, its data types, parameters, the registry and errors."""
