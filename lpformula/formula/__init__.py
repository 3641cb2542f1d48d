"""From text to a frozen specification."""
