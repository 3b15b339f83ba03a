"""What each symbol is. `universe` numbers the symbols, and `declarations` changes their terms."""
