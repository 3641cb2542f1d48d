"""From text to a frozen specification.

It sees no data, and imports only the package's small shared modules.
"""
