"""Reading and writing: tables, JSON documents, files and folders of results."""
