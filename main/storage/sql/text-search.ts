import { type Expression, sql } from 'kysely';
import { label } from '../../protocol/text/text';

function literally(text: string): string {
  return label(text).replace(/[!%_]/g, '!$&');
}

/** An SQL condition that is true if the column contains the text, ignoring case. */
export function holdsText(column: Expression<unknown>, text: string) {
  return sql<boolean>`lower(${column}) like lower(${`%${literally(text)}%`}) escape '!'`;
}

export function startsWithText(column: Expression<unknown>, text: string) {
  return sql<boolean>`${column} like ${`${literally(text)}%`} escape '!'`;
}
