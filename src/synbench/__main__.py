from synbench.cli import main

main()
