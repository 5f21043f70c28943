from volconv_gym.cli import main

main()
