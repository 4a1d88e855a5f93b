package rulespec

import (
	"encoding/json"
	"maps"
	"slices"
)

// Unordered returns a copy of decoded JSON with every list sorted and free of repeats: a ruleset's lists are sets.
func Unordered(value any) any {
	switch value := value.(type) {
	case map[string]any:
		fields := make(map[string]any, len(value))
		for key, field := range value {
			fields[key] = Unordered(field)
		}
		return fields
	case []any:
		byText := make(map[string]any, len(value))
		for _, item := range value {
			item = Unordered(item)
			text, _ := json.Marshal(item) // plain data always encodes
			byText[string(text)] = item
		}
		items := make([]any, 0, len(byText))
		for _, text := range slices.Sorted(maps.Keys(byText)) {
			items = append(items, byText[text])
		}
		return items
	}
	return value
}

// Objects returns the objects in a JSON list.
func Objects(list any) []map[string]any {
	items, _ := list.([]any)
	var objects []map[string]any
	for _, item := range items {
		if object, ok := item.(map[string]any); ok {
			objects = append(objects, object)
		}
	}
	return objects
}
