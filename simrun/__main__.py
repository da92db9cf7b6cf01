from simrun.cli import main

main()
