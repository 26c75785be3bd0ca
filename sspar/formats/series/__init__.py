"""Time series and other tables, as spreadsheets and data portals write them."""
