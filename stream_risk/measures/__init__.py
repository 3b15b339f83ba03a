"""The figures of books: VaR, ES, stress, day loss and exposure."""
