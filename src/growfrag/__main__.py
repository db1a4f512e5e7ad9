from growfrag._cli.app import main

main()
