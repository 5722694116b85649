"""The kinds of data. Each holds one table, and gives its log likelihood, its residuals and a mock of itself."""
