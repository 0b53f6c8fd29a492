"""Tables, figures and HTML pages, made from what runs have stored."""
