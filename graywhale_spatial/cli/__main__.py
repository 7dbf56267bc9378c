from graywhale_spatial.cli import main

main()
