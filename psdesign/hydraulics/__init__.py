"""Everything that calls EPANET: engine, setpoints, simulation and export."""
