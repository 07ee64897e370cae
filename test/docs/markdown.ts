export const code = (text) => `\`${text}\``;
export const fenced = (language, text) => `\`\`\`${language}\n${text}\n\`\`\``;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

/** Nothing where there is no row. */
export function table(head, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return rows.length > 0 && [line(head), `|${'---|'.repeat(head.length)}`, ...rows.map(line)].join('\n');
}

export const page = (...blocks) => `${blocks.flat(Infinity).filter(Boolean).join('\n\n')}\n`;
