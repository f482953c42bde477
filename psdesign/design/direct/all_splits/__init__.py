"""The bound for every flow split: a mesh of simplices, divided where it holds the bound down."""
