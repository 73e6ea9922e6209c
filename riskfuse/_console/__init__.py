"""`riskfuse console` serves the Help Desk's page and a JSON API, from the view that surveillance keeps."""
