import {
  type InputHTMLAttributes,
  type ReactNode,
  type SelectHTMLAttributes,
  useEffect,
  useState,
} from 'react';

export function Field({
  label,
  help,
  ...input
}: { label: string; help?: string } & InputHTMLAttributes<HTMLInputElement>) {
  return (
    <label className="field">
      <span>{label}</span>
      <input spellCheck={false} autoCapitalize="off" {...input} />
      {help && <small>{help}</small>}
    </label>
  );
}

export function Search({
  label,
  value,
  onChange,
}: {
  label: string;
  value: string;
  onChange(text: string): void;
}) {
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      value={value}
      maxLength={200}
      onChange={({ target }) => onChange(target.value)}
    />
  );
}

/** A toggle that updates optimistically, and reverts to the saved value if saving fails. */
export function Switch({
  label,
  help,
  on,
  onChange,
}: {
  label: string;
  help?: ReactNode;
  on: boolean;
  onChange(on: boolean): Promise<unknown>;
}) {
  const [clicked, setClicked] = useState<boolean>();
  useEffect(() => {
    if (clicked === on) setClicked(undefined);
  }, [clicked, on]);
  const change = (next: boolean) => {
    setClicked(next);
    void onChange(next).then(() => setTimeout(() => setClicked(undefined), 1000));
  };
  return (
    <label className="switch">
      <span className="grow">
        {label}
        {help && <small>{help}</small>}
      </span>
      <input type="checkbox" checked={clicked ?? on} onChange={({ target }) => change(target.checked)} />
    </label>
  );
}

/** A checkbox that is part of a form, and is not saved by itself. */
export function Tick({
  label,
  help,
  on,
  onChange,
}: {
  label: string;
  help?: string;
  on: boolean;
  onChange(on: boolean): void;
}) {
  return (
    <label className="tick">
      <input type="checkbox" checked={on} onChange={({ target }) => onChange(target.checked)} />
      <span>
        {label}
        {help && <small>{help}</small>}
      </span>
    </label>
  );
}

/** A secret's new value. Return saves it, as in any field, and a paste keeps its lines. */
export function ValueField({
  label,
  name = 'value',
  hideLabel,
}: {
  label: string;
  name?: string;
  hideLabel?: boolean;
}) {
  return (
    <label className="field grow-field">
      <span className={hideLabel ? 'unseen' : undefined}>{label}</span>
      <textarea
        name={name}
        rows={hideLabel ? 1 : 2}
        placeholder={hideLabel ? 'Paste the new value' : undefined}
        spellCheck={false}
        required
        onKeyDown={(event) => {
          if (event.key !== 'Enter' || event.shiftKey || event.nativeEvent.isComposing) return;
          event.preventDefault();
          event.currentTarget.form?.querySelector<HTMLElement>('[type=submit]')?.click();
        }}
      />
      {!hideLabel && <small>Return saves it. Shift+Return starts another line.</small>}
    </label>
  );
}

/**
 * Normalises a `ValueField`'s text: CRLF from the form becomes LF, and a one-line value loses trailing
 * newlines, which are often copied with a token.
 */
export function typedValue(text: string): string {
  return text.replaceAll('\r\n', '\n').replace(/^([^\n]+)\n+$/, '$1');
}

export function Choice({
  label,
  options,
  ...select
}: {
  label: string;
  options: [value: string | number, text: string][];
} & SelectHTMLAttributes<HTMLSelectElement>) {
  return (
    <label className="field">
      <span>{label}</span>
      <select {...select}>
        {options.map(([value, text]) => (
          <option key={value} value={value}>
            {text}
          </option>
        ))}
      </select>
    </label>
  );
}

export function splitList(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

/** A list typed with commas, saved on leaving the field or pressing Return. */
export function ListField({
  label,
  help,
  list,
  onChange,
}: {
  label: string;
  help?: string;
  list: string[];
  onChange(list: string[]): void;
}) {
  const text = list.join(', ');
  const save = (typed: string) => splitList(typed).join(', ') !== text && onChange(splitList(typed));
  return (
    <Field
      key={text}
      label={label}
      help={help}
      defaultValue={text}
      onBlur={({ target }) => save(target.value)}
      onKeyDown={({ key, currentTarget }) => key === 'Enter' && save(currentTarget.value)}
    />
  );
}

export function Collections({
  legend,
  all,
  chosen,
  onChange,
}: {
  legend: string;
  all: string[];
  chosen: string[];
  onChange(chosen: string[]): void;
}) {
  return (
    <fieldset className="choices">
      <legend>{legend}</legend>
      {all.map((name) => (
        <label key={name}>
          <input
            type="checkbox"
            checked={chosen.includes(name)}
            onChange={({ target }) =>
              onChange(target.checked ? [...chosen, name] : chosen.filter((other) => other !== name))
            }
          />
          {name}
        </label>
      ))}
    </fieldset>
  );
}

export function Pager({
  offset,
  size,
  total,
  onChange,
}: {
  offset: number;
  size: number;
  total: number;
  onChange(offset: number): void;
}) {
  if (total <= size && offset === 0) return null;
  return (
    <div className="row">
      <span className="quiet grow">
        {Math.min(offset + 1, total)}–{Math.min(offset + size, total)} of {total.toLocaleString('en')}
      </span>
      <button type="button" disabled={offset === 0} onClick={() => onChange(Math.max(0, offset - size))}>
        Previous
      </button>
      <button type="button" disabled={offset + size >= total} onClick={() => onChange(offset + size)}>
        Next
      </button>
    </div>
  );
}

/** Pages an in-memory list, and adds a search box once the list is long. */
export function usePaged<T>(all: T[], label: string, textOf: (item: T) => string, size = 50) {
  const [search, setSearch] = useState('');
  const [offset, setOffset] = useState(0);
  const found = all.filter((item) => textOf(item).toLowerCase().includes(search.toLowerCase()));
  const start = offset < found.length ? offset : 0;
  const onSearch = (text: string) => {
    setSearch(text);
    setOffset(0);
  };
  return {
    rows: found.slice(start, start + size),
    search: (all.length > 5 || search) && <Search label={label} value={search} onChange={onSearch} />,
    pager: <Pager offset={start} size={size} total={found.length} onChange={setOffset} />,
  };
}
