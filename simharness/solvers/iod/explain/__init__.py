"""The intermediate values of the classical methods, under the symbols that textbooks use."""
