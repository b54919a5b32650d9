"""The public Python calls, which `svjax` exports. Everything below this package is internal."""
