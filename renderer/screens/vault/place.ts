import type { EntryName } from '../../host/host';

export function keyOf({ collection, name }: EntryName): string {
  return `${collection}/${name}`;
}

export function placeOfSecret(secret: EntryName): string {
  return `vault/secret/${keyOf(secret)}`;
}
