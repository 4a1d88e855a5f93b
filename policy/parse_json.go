package policy

import (
	"encoding/json"
	"errors"
	"io"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// parseJSON reads one value or several in a row, as `gh api --paginate` and jq write them.
func (p *parser) parseJSON() (documents []*node, ok bool) {
	if !p.checkJSON() {
		return nil, false
	}
	decoder := json.NewDecoder(strings.NewReader(p.text))
	decoder.UseNumber()
	for decoder.More() && !p.exhausted {
		documents = append(documents, p.jsonValue(decoder, 0))
	}
	return documents, true
}

// checkJSON is a pass of its own because the errors of Decoder.Token have no reliable offset.
func (p *parser) checkJSON() bool {
	decoder := json.NewDecoder(strings.NewReader(p.text))
	for {
		start := int(decoder.InputOffset())
		err := decoder.Decode(new(json.RawMessage))
		if err == nil {
			continue
		}
		if errors.Is(err, io.EOF) {
			return true
		}
		offset := len(p.text)
		if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(p.text[start:]), new(json.RawMessage))); ok {
			err, offset = syntax, start+int(syntax.Offset)-1
		}
		p.fail(p.positionOf(offset), "this is not valid JSON: %v%s", err, jsonHint(p.text[:offset], p.text[offset:]))
		return false
	}
}

func jsonHint(before, from string) string {
	switch {
	case strayText(before+from) != "":
		return strayText(before + from)
	case strings.HasPrefix(from, "/"), strings.HasPrefix(from, "#"):
		return "; JSON has no comments"
	case strings.HasSuffix(strings.TrimSpace(before), ",") && strings.IndexAny(from, "]}") == 0:
		return "; remove the comma before it"
	case strings.IndexAny(from, "'“”") == 0:
		return "; JSON needs straight double quotes"
	}
	return ""
}

// jsonValue reads the next value of a text that is known to be valid.
func (p *parser) jsonValue(decoder *json.Decoder, depth int) *node {
	rest := strings.TrimLeft(p.text[decoder.InputOffset():], " \t\n,:")
	at := p.positionOf(len(p.text) - len(rest))
	n := &node{at: at, keyAt: at}
	if !p.spend(at, depth, 0) {
		return n
	}
	token, _ := decoder.Token()
	switch token := token.(type) {
	case string:
		n.kind, n.text, n.value = scalarNode, token, token
	case bool:
		n.kind, n.text, n.value = scalarNode, strconv.FormatBool(token), token
	case json.Number:
		n.kind, n.text, n.value = scalarNode, token.String(), numberOrText(token.String())
	case json.Delim:
		n.kind = map[json.Delim]nodeKind{'[': listNode, '{': objectNode}[token]
		for decoder.More() && !p.exhausted {
			child := p.jsonValue(decoder, depth+1)
			if n.kind == listNode {
				n.children = append(n.children, child)
				continue
			}
			value := p.jsonValue(decoder, depth+1)
			value.key, value.keyAt = child.text, child.at
			p.addKey(n, value)
		}
		_, _ = decoder.Token()
	}
	return n
}

// numberOrText returns a number only where nothing is lost by it: 007 stays text.
func numberOrText(text string) any {
	var number float64
	if json.Unmarshal([]byte(text), &number) != nil || max(number, -number) > shape.MaxInt {
		return text
	}
	return number
}
