"""The controllers: they turn an estimate and the known zones into an acceleration command."""
