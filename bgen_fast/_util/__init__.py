"""General helpers, and the library's exception and warning. They know nothing of genetics."""
