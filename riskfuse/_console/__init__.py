"""`riskfuse console`: the Help Desk's page and its JSON API, over the view that surveillance keeps."""
