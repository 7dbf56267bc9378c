"""What every declaration is made of: the types of fields, values that vary, tables, and the registry of kinds."""
