from finalphase.cli import main

main()
