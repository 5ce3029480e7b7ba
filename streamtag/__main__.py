from streamtag.cli import main

main()
