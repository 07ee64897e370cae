import type { Command } from 'commander';
import { slugField } from '../../protocol/fields';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import { typed } from '../terminal/command';

export interface InCollection {
  collection?: string;
}

export function inCollection(added: Command, usually = '"default"'): Command {
  return added.option('--collection <name>', `the collection (default: ${usually})`);
}

export function collectionOf({ collection = DEFAULT_COLLECTION }: InCollection): string {
  return typed(slugField, collection, 'collection');
}
