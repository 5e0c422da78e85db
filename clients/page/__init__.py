"""The operator page: a web server that is an ordinary OPC UA client. `static/` is what the browser runs."""
