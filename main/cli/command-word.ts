/** The command's name in an argument list, which follows the options that every command takes. */
export function commandIn(args: string[]): string | undefined {
  return args.find((word, index) => !word.startsWith('-') && args[index - 1] !== '--gateway');
}
