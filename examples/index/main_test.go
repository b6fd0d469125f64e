package main

func Example() {
	main()
	// Output:
	// York [9 10]
	// Yorkton [7]
}
