package rows

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// object is the members of a JSON object, in order and as written.
type object struct {
	names  []string
	values []json.RawMessage
}

func parseObject(line string) (o object, err error) {
	switch {
	case line[0] == '[':
		return o, errors.New("expected one object on each line, not an array: jq -c '.[]' converts it")
	case line[0] != '{':
		return o, fmt.Errorf("expected a JSON object, not %.20q", line)
	case !json.Valid([]byte(line)):
		return o, fmt.Errorf("expected one whole JSON object: %w", json.Unmarshal([]byte(line), new(json.RawMessage)))
	}
	d := json.NewDecoder(strings.NewReader(line))
	for _, err = d.Token(); err == nil && d.More(); {
		var token json.Token
		var value json.RawMessage
		if token, err = d.Token(); err == nil {
			err = d.Decode(&value)
		}
		name, _ := token.(string)
		o.names, o.values = append(o.names, name), append(o.values, value)
	}
	return o, err
}

// text returns the content of a string, and any other value as it is written.
func (o *object) text(place int) (s string, err error) {
	raw := o.values[place]
	if raw[0] != '"' {
		return string(raw), nil
	}
	if err := json.Unmarshal(raw, &s); err != nil {
		return "", err
	}
	// The decoder puts U+FFFD in the place of half a surrogate pair.
	if n := strings.Count(s, "\ufffd"); n > 0 && n > bytes.Count(raw, []byte("\ufffd"))+bytes.Count(bytes.ToLower(raw), []byte(`\ufffd`)) {
		return "", fmt.Errorf("%q has half of a surrogate pair: one of its \\u escapes is not a Unicode character", o.names[place])
	}
	return s, nil
}

func (f *Format) jsonLines(s *source, notes *notes) decoder {
	return func() (row, error) {
		for {
			line, err := s.next()
			if err != nil {
				return row{}, err
			}
			if !hasText(line) {
				continue
			}
			r, err := f.jsonRow(strings.TrimSpace(line.Text), notes)
			if err != nil {
				return row{}, fmt.Errorf("line %d: %w", s.number, err)
			}
			r.line = s.number
			return r, nil
		}
	}
}

func (f *Format) jsonRow(line string, notes *notes) (r row, err error) {
	o, err := parseObject(line)
	if err != nil {
		return r, err
	}
	if f.Key == "" && o.isScanned() {
		return o.scanned()
	}
	if f.Key == "" {
		return o.exported()
	}
	if strings.Contains(line, `\\`) && o.isScanned() {
		notes.add("this looks like the output of 'ordain scan --json', whose escapes were stored as written; without --key they are decoded")
	}
	place, err := column(o.names, f.Key)
	if err != nil {
		return r, err
	}
	if raw := o.values[place]; strings.IndexByte("{[n", raw[0]) >= 0 {
		return r, fmt.Errorf("the key, %q, is %.20s: expected a string or a number", f.Key, raw)
	}
	if r.key, err = o.text(place); err != nil || f.Value == "" {
		r.value = line
		return r, err
	}
	if place, err = column(o.names, f.Value); err == nil {
		r.value, err = o.text(place)
	}
	return r, err
}

// appendMember adds a member to an open object. Its value must be UTF-8.
func appendMember(b []byte, name, value string) []byte {
	if b[len(b)-1] != '{' {
		b = append(b, ',')
	}
	return appendString(append(appendString(b, name), ':'), value)
}

// appendString escapes only what JSON demands, so that the text stays searchable.
func appendString(b []byte, s string) []byte {
	b = append(b, '"')
	for i := range len(s) {
		switch c := s[i]; {
		case c == '"', c == '\\':
			b = append(b, '\\', c)
		case c == '\n':
			b = append(b, `\n`...)
		case c == '\t':
			b = append(b, `\t`...)
		case c < ' ':
			b = fmt.Appendf(b, `\u%04x`, c)
		default:
			b = append(b, c)
		}
	}
	return append(b, '"')
}
