/** Finds the command's name in an argument list, skipping the global options before it. */
export function commandIn(args: string[]): string | undefined {
  return args.find((word, index) => !word.startsWith('-') && args[index - 1] !== '--gateway');
}
