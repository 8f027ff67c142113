"""When a row is: dates, the columns that hold them, and the order of the periods."""
