package query

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// parseSpan reads a moment, a comparison with one, or a range of two, where * is an open end.
func parseSpan(value string) (Span, error) {
	if first, last, isRange := strings.Cut(value, ".."); isRange {
		return parseRange(first, last)
	}
	date := strings.TrimLeft(value, "<>=")
	moment, err := parseMoment(date)
	switch comparison := strings.TrimSuffix(value, date); comparison {
	case "":
		return moment, err
	case ">=":
		return Span{From: moment.From}, err
	case ">":
		return Span{From: moment.Until}, err
	case "<=":
		return Span{Until: moment.Until}, err
	case "<":
		return Span{Until: moment.From}, err
	default:
		return Span{}, fmt.Errorf("%s is no comparison: use >, >=, < or <=", comparison)
	}
}

func parseRange(first, last string) (Span, error) {
	var ends [2]Span
	for i, text := range []string{first, last} {
		if text == "*" {
			continue
		}
		var err error
		if ends[i], err = parseMoment(text); err != nil {
			return Span{}, err
		}
	}
	span := Span{From: ends[0].From, Until: ends[1].Until}
	if !span.Until.IsZero() && !span.From.Before(span.Until) {
		return Span{}, errors.New("the range ends before it starts")
	}
	return span, nil
}

// parseMoment returns the whole day, minute, second or millisecond that the text names, in UTC unless it has an offset.
func parseMoment(text string) (Span, error) {
	lengths := map[string]time.Duration{"": 24 * time.Hour, "T15:04": time.Minute, "T15:04:05": time.Second}
	for clock, length := range lengths {
		for _, zone := range []string{"", "Z07:00", "Z0700"} {
			from, err := time.Parse(time.DateOnly+clock+zone, text)
			// An early year could pass for the zero time, which is an open end.
			if err != nil || from.Year() < 1970 {
				continue
			}
			if strings.ContainsAny(text, ".,") {
				length = time.Millisecond
			}
			from = from.UTC().Truncate(time.Millisecond)
			return Span{From: from, Until: from.Add(length)}, nil
		}
	}
	return Span{}, fmt.Errorf("%q is not a date: write YYYY-MM-DD or YYYY-MM-DDTHH:MM:SS+00:00, from 1970 on", text)
}

// joinBounds reads `created:>=A created:<B` as the time between them: as an "or" it would match everything.
func joinBounds(spans []Span) []Span {
	if len(spans) != 2 {
		return spans
	}
	for i, lower := range spans {
		if upper := spans[1-i]; lower.Until.IsZero() && upper.From.IsZero() && lower.From.Before(upper.Until) {
			return []Span{{From: lower.From, Until: upper.Until}}
		}
	}
	return spans
}
