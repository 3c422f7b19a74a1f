from lattice_agg.cli.main import main

if __name__ == "__main__":
    main()
