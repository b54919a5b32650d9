from svjax.cli.main import run

run()
