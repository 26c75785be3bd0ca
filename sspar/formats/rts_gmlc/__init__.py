"""The `SourceData` folder of RTS-GMLC, and the time series that it points to."""
