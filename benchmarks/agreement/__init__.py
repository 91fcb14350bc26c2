"""The same models of real data, beside R's."""
