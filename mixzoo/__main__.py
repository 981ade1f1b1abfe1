from mixzoo.cli import main

raise SystemExit(main())
