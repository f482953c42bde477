"""An EPANET input file as editable text, mended where its meaning is clear."""
