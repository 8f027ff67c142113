"""Windows, draws and weather years, put together again."""
