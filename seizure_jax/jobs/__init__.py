"""The jobs, as plain functions. Each joins the layers below it, and each has a command."""
