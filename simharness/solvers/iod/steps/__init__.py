"""The steps that several methods of initial orbit determination share."""
