"""Every figure and HTML page. It lies above all that it draws. A fit's own figures and report need no JAX."""
