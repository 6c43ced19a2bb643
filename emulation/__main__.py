from emulation.cli import main

main()
